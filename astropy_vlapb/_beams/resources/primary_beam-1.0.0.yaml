%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astropy-vlapb/primary_beam-1.0.0
title: A VLA primary beam
description: >
  An axisymmetric power pattern in R = hypot(x - x_0, y - y_0) * frequency / scale.
  The name, inputs, outputs and constraints are stored as for any ASDF transform;
  a parameter that is not listed under `fixed` is free.

definitions:
  number:
    anyOf:
      - type: number
      - tag: tag:stsci.edu:asdf/core/ndarray-1.*
  quantity:
    anyOf:
      - tag: tag:stsci.edu:asdf/unit/quantity-1.*
      - tag: tag:astropy.org:astropy/units/quantity-1.*

type: object
required: [model, x_0, y_0, frequency, scale]
properties:
  model:
    enum: [VLAPrimaryBeam, Perley2000Beam, Perley2016Beam, CASAAiryBeam]
  x_0: {$ref: "#/definitions/quantity"}
  y_0: {$ref: "#/definitions/quantity"}
  frequency: {$ref: "#/definitions/quantity"}
  scale: {$ref: "#/definitions/quantity"}
  form:
    description: Whether the polynomial is the power or its inverse.
    enum: [inverse, direct]
  limit:
    description: The R, in arcmin GHz, to which the polynomial holds.
    type: number
    minimum: 0
  terms:
    description: The parameters c0, c2, ..., where cn is the R^n coefficient times 10^(1.5 n).
    type: array
    minItems: 1
    maxItems: 5
    items: {$ref: "#/definitions/number"}
  interpolation:
    enum: [linear, nearest]
oneOf:
  - properties: {model: {enum: [VLAPrimaryBeam]}}
    required: [form, limit, terms]
  - properties: {model: {enum: [Perley2016Beam]}}
    required: [interpolation]
  - properties: {model: {enum: [Perley2000Beam, CASAAiryBeam]}}
