# What `dfl inspect` hands its arguments to.
_target_: datamodules.inspection.Inspection
