"""The reference of a `NetworkProblem`: enumerated or searched, and a bound."""
