_target_: dfl.reporting.tracking.Csv
