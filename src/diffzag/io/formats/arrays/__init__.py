"""Formats that hold a stack of arrays: NumPy, netCDF, images, video and scans."""
