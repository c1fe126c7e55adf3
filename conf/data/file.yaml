defaults: [base, _self_]

name: file
source:
  _target_: datamodules.files.Files
  path: ${data.path}
