%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astropy-vlapb/primary_beam-1.1.0
title: A VLA primary beam that knows where it holds
description: As primary_beam-1.0.0, with two more properties.

allOf:
  - $ref: asdf://astropy-vlapb/primary_beam-1.0.0
  - properties:
      fitted_ghz:
        description: >
          The lowest and highest frequencies, in each receiver band, of the samples that the beam
          was fitted to. It is empty if they had none.
        type: array
        items: {type: number, minimum: 0}
      picked_ghz:
        description: The frequency at which CASA picked the Airy pattern's dish for a whole cube.
        type: number
        minimum: 0
