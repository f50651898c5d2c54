%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astropy-vlapb/published_beam-1.0.0
title: A published VLA primary beam
description: As primary_beam-1.0.0, with the shape given by the beam's name.

type: object
required: [model, beam, x_0, y_0, frequency, scale]
properties:
  model: {enum: [PublishedBeam]}
  beam: {type: string}
