_target_: dfl.runner.loggers.Csv
