%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://astropy-vlapb/observed_source-1.0.0
title: What an uncorrected image shows of a source
description: The keys pattern, band, grid, axes and ghz are those of pixel_beam-1.0.0.

type: object
required: [model, pattern, grid, axes, ghz, parameters, imaging, gives_units]
properties:
  model: {enum: [ObservedSource]}
  gives_units: {type: boolean}
  parameters:
    type: object
    required: [flux, x_0, y_0, major, minor, angle, scale]
  imaging:
    description: >
      The restoring beam as a covariance in pixels; the columns and rows per arcsec east and north;
      the units of the image and of a flux; and the flux per beam of a pixel whose value is 1.
    type: object
    required: [restoring_beam, steps, unit, flux_unit, flux_per_beam]
