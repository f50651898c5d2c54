%YAML 1.1
---
id: asdf://astropy-vlapb/manifest-1.0.0
extension_uri: asdf://astropy-vlapb/extensions/beams-1.0.0
title: VLA primary beam models
tags:
  - tag_uri: asdf://astropy-vlapb/tags/primary_beam-1.0.0
    schema_uri: asdf://astropy-vlapb/primary_beam-1.0.0
    title: A VLA primary beam
