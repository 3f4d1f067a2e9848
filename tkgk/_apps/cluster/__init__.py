"""The graphs of `tkgk.distributed`. Each module needs Dask, so only a call imports them."""
