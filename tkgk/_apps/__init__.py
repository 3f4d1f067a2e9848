"""The command line, files, imaging and Dask. Each loads on first use, and no solver imports one."""
