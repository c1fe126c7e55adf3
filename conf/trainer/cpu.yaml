accelerator: cpu
devices: 1
max_epochs: 60
