"""Live data: new files of a market, for a policy that is already trained."""
