%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astropy-vlapb/turning_beam-1.0.0
title: A primary beam that turns with the antenna
description: As primary_beam-1.1.0, with a shape that is a Fourier series round each ring.

type: object
required: [model, law, x_0, y_0, frequency, scale]
properties:
  model: {enum: [Jansky2DBeam, CustomBeam]}
  parallactic_angle: {$ref: "asdf://astropy-vlapb/primary_beam-1.0.0#/definitions/quantity"}
  law:
    type: object
    required: [kind, stokes]
    properties:
      kind: {enum: [jansky-2d, rings]}
      stokes: {enum: [I, V, RR, LL]}
      track_ghz:
        description: The frequencies at which the track is given. Each channel takes the nearest.
        type: array
        items: {type: number}
      track:
        description: >
          For each of those, the real and imaginary parts of the mean of exp(i m q) over the
          parallactic angles q, for m from 1 to 4 (jansky-2d) or to 16 (rings).
        type: array
        items: {type: number}
      rings:
        description: >
          The coefficients a_m - i b_m as little-endian complex64, compressed by zlib and in base64.
          Their axes are Stokes I and V, m from 0 to 16, and even steps in R from 0 to last_r.
        type: string
      last_r: {type: number, minimum: 0}
