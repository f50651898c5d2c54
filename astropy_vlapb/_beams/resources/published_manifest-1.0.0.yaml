%YAML 1.1
---
id: asdf://astropy-vlapb/published_manifest-1.0.0
extension_uri: asdf://astropy-vlapb/extensions/published_beams-1.0.0
title: Published VLA primary beams, by name
tags:
  - tag_uri: asdf://astropy-vlapb/tags/published_beam-1.0.0
    schema_uri: asdf://astropy-vlapb/published_beam-1.0.0
    title: A published VLA primary beam
