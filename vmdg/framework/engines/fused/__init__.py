"""The fused engine: one generated kernel per block, C on a CPU and CUDA on a GPU.

`layout` holds what the source depends on, `tables` and `arguments` what is passed as data, and
`templates/point.h.j2` the arithmetic, which `cpu.c.j2` and `gpu.cu.j2` each wrap in their loops.
"""
