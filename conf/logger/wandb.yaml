_target_: dfl.runner.loggers.Wandb
mode: offline
project: dfl
entity: null
name: null
group: null
tags: ["${name}", "${data.name}"]
