_target_: dfl.models.linear.Linear
_partial_: true
members: 4
ridge: null
