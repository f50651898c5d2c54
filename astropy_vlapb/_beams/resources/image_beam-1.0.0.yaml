%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astropy-vlapb/image_beam-1.0.0
title: What the models of an image's beam share

type: object
required: [model, pattern, scale]
properties:
  scale:
    description: The width relative to the published beam's, which replaces the pattern's own.
    $ref: asdf://astropy-vlapb/primary_beam-1.0.0#/definitions/number
  pattern:
    description: The beam apart from its frequency. Its centre is in arcmin east and north.
    type: object
    required: [name, law, scale, x_0, y_0]
    properties:
      name: {type: string}
      law:
        description: The beam's shape, with the keys that a corrected image's record has for it.
        type: object
        required: [kind]
      scale: {type: number, minimum: 0}
      x_0: {type: number}
      y_0: {type: number}
  band:
    description: The band that the beam is averaged over, as a width or as weighted frequencies.
    type: object
    required: [spectral_index, tt0_of_terms]
    oneOf:
      - required: [width_ghz]
      - required: [band_ghz, band_weights]
