"""Array libraries, devices and kernel compilers. Nothing here knows what a plasma is."""
