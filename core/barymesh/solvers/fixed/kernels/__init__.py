"""The gradient of Lemma 1, E softmax(u − c(·, Y)/γ), for each kind of support and measure."""
