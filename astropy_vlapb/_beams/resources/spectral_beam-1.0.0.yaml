%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astropy-vlapb/spectral_beam-1.0.0
title: The primary beam at one place as a model of frequency

allOf:
  - $ref: asdf://astropy-vlapb/image_beam-1.0.0
  - required: [place]
    properties:
      model: {enum: [SpectralBeam]}
      place:
        description: >
          The offset from the beam's centre in arcmin: its square for a round beam, and otherwise
          the complex number north + i east.
        anyOf:
          - {type: number, minimum: 0}
          - tag: tag:stsci.edu:asdf/core/complex-1.*
      velocities:
        description: The convention of the cube's velocities, and their rest frequency in Hz.
        type: array
        items:
          - enum: [radio, optical, relativistic]
          - {type: number, minimum: 0}
