"""What a driver is shown: the number, the cue and the warnings, decided together.

Everything that holds the number down gives a `Bound`: the road (`road_bound`), and stops and other cars
(`following`). `wish` steadies what the advisor asks for. `shown` picks one number under all of these, and
changes it as seldom as it can. `guide` puts them together for one car, and docs/safety.md gives the rules.
"""
