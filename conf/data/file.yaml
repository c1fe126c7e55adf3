defaults: [base, _self_]

name: file
source:
  _target_: datamodules.sources.files.Files
  path: ${data.path}
