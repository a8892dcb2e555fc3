"""The sizes below which the geometries take a number for rounding error."""

#: The error of a computed eigenvalue or product, relative to the largest: about fifty units of
#: rounding.
ROUNDING = 1e-14
#: Ten times `ROUNDING`: a relative difference that a few more operations could still produce.
NEGLIGIBLE = 1e-13
#: An eigenvalue of a matrix of distances below this share of the largest is taken for zero. It
#: leaves room for the rounding of ``n²`` entries to add up.
NULL = 1e-11
#: A floor under a variance that keeps division by its root finite.
TINY = 1e-300
