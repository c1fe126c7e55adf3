_target_: dfl.policies.farm.baselines.TwoStageFarm
