"""The two families of solvers, on fixed and on free supports, and the choice between them."""
