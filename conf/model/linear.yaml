_target_: dfl.models.Linear
_partial_: true
members: 4
ridge: null
