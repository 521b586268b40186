<?xml version="1.0" encoding="utf-8"?>
<scene version="2.1.0">
  <!-- Metres from this origin, along the axes of its CRS. scene.json, beside the meshes, has the radios. -->
  {% for name in ("lat", "lon", "crs", "x", "y") %}
  <default name="origin_{{ name }}" value="{{ origin[name] }}"/>
  {% endfor %}
  {% for shape, material in shapes.items() %}

  {% if material.itu %}
  <bsdf type="itu-radio-material" id="material-{{ shape }}">
    <string name="type" value="{{ material.itu }}"/>
  {% else %}
  <bsdf type="radio-material" id="material-{{ shape }}">
    <float name="relative_permittivity" value="{{ material.permittivity }}"/>
    <float name="conductivity" value="{{ material.conductivity }}"/>
  {% endif %}
    {# So thick that nothing comes back from the far side, as in our own model. #}
    <float name="thickness" value="10"/>
  </bsdf>
  <shape type="ply" id="{{ shape }}">
    <string name="filename" value="{{ folder }}/{{ shape }}.ply"/>
    <boolean name="face_normals" value="true"/>
    <ref id="material-{{ shape }}" name="bsdf"/>
  </shape>
  {% endfor %}
</scene>
