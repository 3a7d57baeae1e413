"""The barycenter of several columns, by a ladder of maps. See docs/free-support.md.

If every site's map is the gradient of a convex function, the maps average to the identity, and
the moved sites all have one distribution, then that distribution is the barycenter. Each rung of
the ladder is a family of maps that is built to meet the first two conditions. The third is
measured, and the run climbs until it holds.
"""
