%YAML 1.1
---
id: asdf://astropy-vlapb/manifest-1.1.0
extension_uri: asdf://astropy-vlapb/extensions/beams-1.1.0
title: VLA primary beam models, and their fits
tags:
  - tag_uri: asdf://astropy-vlapb/tags/primary_beam-1.0.0
    schema_uri: asdf://astropy-vlapb/primary_beam-1.0.0
    title: A VLA primary beam
  - tag_uri: asdf://astropy-vlapb/tags/primary_beam-1.1.0
    schema_uri: asdf://astropy-vlapb/primary_beam-1.1.0
    title: A VLA primary beam that knows where it holds
  - tag_uri: asdf://astropy-vlapb/tags/published_beam-1.0.0
    schema_uri: asdf://astropy-vlapb/published_beam-1.0.0
    title: A published VLA primary beam
  - tag_uri: asdf://astropy-vlapb/tags/observed_source-1.0.0
    schema_uri: asdf://astropy-vlapb/observed_source-1.0.0
    title: What an uncorrected image shows of a source
  - tag_uri: asdf://astropy-vlapb/tags/pixel_beam-1.0.0
    schema_uri: asdf://astropy-vlapb/pixel_beam-1.0.0
    title: An image's primary beam as a model of its pixels
  - tag_uri: asdf://astropy-vlapb/tags/spectral_beam-1.0.0
    schema_uri: asdf://astropy-vlapb/spectral_beam-1.0.0
    title: The primary beam at one place as a model of frequency
  - tag_uri: asdf://astropy-vlapb/tags/beam_fit-1.0.0
    schema_uri: asdf://astropy-vlapb/beam_fit-1.0.0
    title: A fitted beam with its errors
  - tag_uri: asdf://astropy-vlapb/tags/turning_beam-1.0.0
    schema_uri: asdf://astropy-vlapb/turning_beam-1.0.0
    title: A primary beam that turns with the antenna
