"""What stands for a GPU: it runs NVRTC's output on the host."""
