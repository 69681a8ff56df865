# Two swept parameters give heat maps. The XY chain is ordered below h = 1, and a product state on
# the circle g^2 + h^2 = 1. Run with: aoptools run examples/xy.yaml
studies:
  xy_plane:
    model: xy
    parameters:
      h: {from: 0.4, to: 1.4, steps: 11}
      g: {from: 0.2, to: 1, steps: 5}
    chi: 8
    measure:
      order: abs(Sx[0])
      magnetisation: Sz[0]
    references:
      h: {critical field: 1}
