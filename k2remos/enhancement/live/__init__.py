"""The front end on a stream: a causal prior, a fixed-lag smoother, and a learner of the room."""
