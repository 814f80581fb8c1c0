"""The one job runner, for sweeps, experiments and the report: on local cores, or on a Dask cluster."""
