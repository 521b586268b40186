{# The style of one `layer` of plan.gpkg. Buildings that start above `overhead_m` are outlined;
   it is none if there is no such building. #}
{% from "qgis/symbols.xml" import fill, line, marker, rule, single, symbol %}

{% macro area() %}
{% call single("fill") %}
{{ fill(styles.GROUND, styles.AREA_EDGE, 0.4, pattern="no") }}
{% endcall %}
{% endmacro %}

{% macro unknown_ground() %}
{% call single("fill") %}
{{ fill(styles.BUILDING_EDGE, styles.BUILDING_EDGE, 0.1, pattern="b_diagonal") }}
{% endcall %}
{% endmacro %}

{% macro buildings() %}
{% if overhead_m is none %}
{% call single("fill") %}{{ fill(styles.BUILDING, styles.BUILDING_EDGE, 0.12) }}{% endcall %}
{% else %}
<renderer-v2 type="RuleRenderer">
  <rules key="buildings">
    {% if layer == "buildings" %}
    {{ rule("ground", '"base_m" <= %r' % overhead_m, "On the ground") }}
    {% endif %}
    {{ rule("raised", '"base_m" > %r' % overhead_m, "Open beneath") }}
  </rules>
  <symbols>
    {% call symbol("ground", "fill") %}{{ fill(styles.BUILDING, styles.BUILDING_EDGE, 0.12) }}{% endcall %}
    {% call symbol("raised", "fill") %}
    {{ fill(styles.BUILDING, "#ffffff", 0.5, pattern="no") }}
    {{ fill(styles.BUILDING, styles.RAISED_EDGE, 0.3, pattern="no", edge_pattern="dash") }}
    {% endcall %}
  </symbols>
</renderer-v2>
{% endif %}
<previewExpression>"id"</previewExpression>
{% endmacro %}

{% macro trees() %}
{% call single("fill") %}{{ fill(styles.TREE, styles.TREE, 0.15, alpha=110) }}{% endcall %}
{% endmacro %}

{% macro coverage_holes() %}
{% call single("fill") %}{{ fill(styles.HOLE, styles.HOLE, 0.2, alpha=150) }}{% endcall %}
<previewExpression>"area_m2" || ' m²'</previewExpression>
{% endmacro %}

{% macro links() %}
{# A pale casing keeps a line visible on any colour of the heatmap. #}
<renderer-v2 type="RuleRenderer" symbollevels="1">
  <rules key="links">
    {% for kind, style in kinds.items() %}
    {{ rule(kind, "\"kind\" = '%s'" % kind, style.label) }}
    {% endfor %}
  </rules>
  <symbols>
    {% for kind, style in kinds.items() %}
    {% call symbol(kind, "line") %}
    {{ line("#ffffff", 0.6, alpha=200) }}
    {{ line(style.colour, 0.26, dashes=style.dashes, level=1) }}
    {% endcall %}
    {% endfor %}
  </symbols>
</renderer-v2>
<previewExpression>"station" || ' → ' || "{{ "user" if layer == "links" else "id" }}"</previewExpression>
{% endmacro %}

{% macro users() %}
{% set shapes = {
  "served": ("circle", 1.7), "dropped": ("diamond", 2.6),
  "no_coverage": ("cross2", 1.5), "indoors": ("square", 1.7),
} %}
<renderer-v2 type="categorizedSymbol" attr="{{ mac }}_status">
  <categories>
    {% for status in shapes %}
    <category value="{{ status }}" symbol="{{ loop.index0 }}" render="true"
              label="{{ styles.USER_LABELS[status] }}"/>
    {% endfor %}
  </categories>
  <symbols>
    {% for status, (shape, size) in shapes.items() %}
    {% call symbol(loop.index0, "marker") %}
    {% if shape == "cross2" %}
    {{ marker(shape, size, "#ffffff", "#ffffff", 0.8) }}
    {{ marker(shape, size, styles.USERS[status], styles.USERS[status], 0.4) }}
    {% else %}
    {{ marker(shape, size, styles.USERS[status], "#ffffff", 0.22) }}
    {% endif %}
    {% endcall %}
    {% endfor %}
  </symbols>
</renderer-v2>
<previewExpression>"id"</previewExpression>
{% endmacro %}

{% macro features() %}
<renderer-v2 type="categorizedSymbol" attr="{{ column }}">
  <categories>
    {% for name, look in looks.items() %}
    <category value="{{ name }}" symbol="{{ loop.index0 }}" render="true" label="{{ look.label }}"/>
    {% endfor %}
  </categories>
  <symbols>
    {% for look in looks.values() %}
    {% call symbol(loop.index0, ("marker", "line", "fill")[dimension]) %}
    {{ (
      marker("circle", 5, look.colour, "#1a1a1a", 0.2) if of_stations else marker("circle", 1.3, look.colour, "#ffffff", 0.3),
      line(look.colour, 0.9 if look.served else 0.4),
      fill(look.colour, "#ffffff", 0.12),
    )[dimension] }}
    {% endcall %}
    {% endfor %}
  </symbols>
</renderer-v2>
<previewExpression>"id"</previewExpression>
{% endmacro %}

{% macro sectors() %}
{% call single("fill") %}{{ fill(styles.STATION, styles.STATION_EDGE, 0.2, alpha=130) }}{% endcall %}
<previewExpression>"station" || ', ' || round("azimuth_deg") || '°'</previewExpression>
{% endmacro %}

{% macro stations() %}
{% call single("marker") %}
{{ marker("equilateral_triangle", 5, styles.STATION, styles.STATION_EDGE, 0.4, least=0.5) }}
{% endcall %}
<labeling type="simple">
  <settings>
    <text-style fieldName="id" isExpression="0" fontFamily="Arial" fontSize="8" fontSizeUnit="Point"
                fontWeight="75" namedStyle="Bold" textOpacity="1" allowHtml="0"
                textColor="{{ styles.AREA_EDGE | rgba }}">
      <text-buffer bufferDraw="1" bufferSize="0.7" bufferSizeUnits="MM" bufferOpacity="0.9"
                   bufferColor="255,255,255,255" bufferJoinStyle="128"/>
    </text-style>
    <text-format/>
    <placement placement="6" dist="2" distUnits="MM" priority="5"/>
    <rendering drawLabels="1" scaleVisibility="1" scaleMin="0" scaleMax="8000"/>
  </settings>
</labeling>
<previewExpression>"id"</previewExpression>
{% endmacro %}

{{ {
  "area": area, "unknown_ground": unknown_ground, "buildings": buildings, "raised": buildings, "trees": trees,
  "coverage_holes": coverage_holes, "links": links, "users": users, "stations": stations,
  "sectors": sectors, "features": features, "feature_links": links,
}[layer]() }}
