%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astropy-vlapb/beam_fit-1.0.0
title: A fitted beam with its errors
description: >
  The attributes of a BeamFit or an OverlapFit, under their own names. Those that start with an
  underscore serve its picture and its report.

definitions:
  array:
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  pairs:
    description: A mapping, as a list of keys and values so that it keeps their order.
    type: array
    items: {type: array, minItems: 2, maxItems: 2}

type: object
required: [result, beam, parameters, covariance, residuals, n_excluded]
properties:
  result: {enum: [BeamFit, OverlapFit]}
  parameters: {$ref: "#/definitions/pairs"}
  gains: {$ref: "#/definitions/pairs"}
  covariance: {$ref: "#/definitions/array"}
  residuals: {$ref: "#/definitions/array"}
  n_excluded: {type: integer, minimum: 0}
