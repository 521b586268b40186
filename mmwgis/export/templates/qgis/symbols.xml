{# The symbols that the vector styles are built of. Sizes are in millimetres.
   Lines and markers shrink on maps wider than 1:4,000, or a city's would hide its heatmap. #}
{% set METRES_PER_MM = 4 %}
{% macro limits(mm, least=0.3) %}3x:0,0,1,{{ (least * mm) | round(4) }},1,{{ mm }}{% endmacro %}

{% macro options(values) %}
<Option type="Map">
  {% for name, value in values.items() %}
  <Option type="QString" name="{{ name }}" value="{{ value }}"/>
  {% endfor %}
</Option>
{% endmacro %}

{% macro symbol(name, kind) %}
<symbol name="{{ name }}" type="{{ kind }}" alpha="1" clip_to_extent="1">{{ caller() }}</symbol>
{% endmacro %}

{% macro part(class, values, level=0) %}
<layer class="{{ class }}" enabled="1" locked="0" pass="{{ level }}">{{ options(values) }}</layer>
{% endmacro %}

{% macro fill(colour, edge, width, alpha=255, pattern="solid", edge_pattern="solid") %}
{{ part("SimpleFill", {
  "color": colour | rgba(alpha), "style": pattern, "joinstyle": "miter",
  "outline_color": edge | rgba, "outline_style": edge_pattern,
  "outline_width": width, "outline_width_unit": "MM",
}) }}
{% endmacro %}

{% macro line(colour, width, alpha=255, dashes=(), level=0) %}
{% set pattern %}{% for length in dashes %}{{ (length * width) | round(3) }}{{ ";" if not loop.last }}{% endfor %}{% endset %}
{{ part("SimpleLine", {
  "line_color": colour | rgba(alpha), "line_width": width * METRES_PER_MM,
  "line_width_unit": "MapUnit", "width_map_unit_scale": limits(width),
  "use_custom_dash": 1 if dashes else 0, "customdash": pattern, "customdash_unit": "MM",
  "line_style": "solid", "capstyle": "flat", "joinstyle": "round",
}, level) }}
{% endmacro %}

{% macro marker(shape, size, colour, edge, width, least=0.3) %}
{{ part("SimpleMarker", {
  "name": shape, "color": colour | rgba, "outline_color": edge | rgba, "joinstyle": "round",
  "size": size * METRES_PER_MM, "size_unit": "MapUnit",
  "size_map_unit_scale": limits(size, least),
  "outline_width": width * METRES_PER_MM, "outline_width_unit": "MapUnit",
  "outline_width_map_unit_scale": limits(width),
}) }}
{% endmacro %}

{% macro rule(name, filter, label) %}
<rule key="{{ name }}" symbol="{{ name }}" filter="{{ filter }}" label="{{ label }}"/>
{% endmacro %}

{% macro single(kind) %}
<renderer-v2 type="singleSymbol">
  <symbols>
    <symbol name="0" type="{{ kind }}" alpha="1" clip_to_extent="1">{{ caller() }}</symbol>
  </symbols>
</renderer-v2>
{% endmacro %}
