_target_: dfl.reporting.tracking.Wandb
mode: offline
project: dfl
entity: null
name: null
group: null
tags: ["${name}", "${data.name}"]
