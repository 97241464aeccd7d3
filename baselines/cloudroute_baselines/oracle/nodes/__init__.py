"""One node at a time, as a Markov chain of its own, which takes little work in any fleet."""
