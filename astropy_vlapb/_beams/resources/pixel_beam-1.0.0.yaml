%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astropy-vlapb/pixel_beam-1.0.0
title: An image's primary beam as a model of its pixels

allOf:
  - $ref: asdf://astropy-vlapb/image_beam-1.0.0
  - required: [grid, axes, ghz]
    properties:
      model: {enum: [PixelBeam]}
      ghz: {type: number, minimum: 0}
      grid:
        description: The FITS cards of the two sky axes, and the image's rows and columns.
        type: object
        required: [values, shape, array_axes, longitude_first]
      axes:
        description: Unit vectors in the grid's frame, east and north at the pointing and towards it.
        tag: tag:stsci.edu:asdf/core/ndarray-1.*
