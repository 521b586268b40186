{# An A4 sheet of whatever layers are switched on. Lengths are in millimetres. #}
{% set map_id = "{6d6d7767-6973-4000-8000-000000000001}" %}
{% macro box(id, x, y, width, height) -%}
id="{{ id }}" position="{{ x }},{{ y }},mm" size="{{ width }},{{ height }},mm" referencePoint="0"
visibility="1" opacity="1"
{%- endmacro %}
{% macro font(points, bold=false) -%}
description="Arial,{{ points }},-1,5,{{ 75 if bold else 50 }},0,0,0,0,0" style=""
{%- endmacro %}
{% macro label(id, text, y, height, points, bold=false) %}
<LayoutItem type="65641" {{ box(id, 208, y, 79, height) }} zValue="2" background="false"
            labelText="{{ text | literal }}" htmlState="0" halign="1" valign="{{ 64 if bold else 32 }}"
            marginX="0" marginY="0">
  <LabelFont {{ font(points, bold) }}/>
  <FontColor red="48" green="54" blue="63" alpha="255"/>
</LayoutItem>
{% endmacro %}
<Layout name="Plan" units="mm" printResolution="300">
  <PageCollection>
    <LayoutItem type="65638" {{ box("", 0, 0, 297, 210) }} zValue="0" background="true">
      <BackgroundColor red="255" green="255" blue="255" alpha="255"/>
    </LayoutItem>
  </PageCollection>
  <LayoutItem type="65639" {{ box("map", 10, 10, 190, 190) }} uuid="{{ map_id }}" zValue="1"
              background="true" keepLayerSet="false" mapRotation="0">
    <BackgroundColor red="{{ ground[0] }}" green="{{ ground[1] }}" blue="{{ ground[2] }}" alpha="255"/>
    <Extent{{ sheet | xmlattr }}/>
  </LayoutItem>
  {{ label("title", title, 9, 14, 15, bold=true) }}
  {{ label("caption", caption, 24, 5, 9) }}
  <LayoutItem type="65642" {{ box("legend", 208, 31, 79, 133) }} zValue="2" background="false"
              map_uuid="{{ map_id }}" legendFilterByMap="1" title="" resizeToContents="0"
              boxSpace="0" symbolWidth="6" symbolHeight="3.5" rasterBorder="0" fontColor="#30363f">
    <styles>
      {% for name, points, bold, above in (
        ("subgroup", 9, true, 3),
        ("symbol", 9, false, 1.5), ("symbolLabel", 9, false, 1.5),
      ) %}
      <style name="{{ name }}" alignment="1" marginTop="{{ above }}"
             marginLeft="{{ 2 if name == 'symbolLabel' else 0 }}">
        <styleFont {{ font(points, bold) }}/>
      </style>
      {% endfor %}
    </styles>
  </LayoutItem>
  <LayoutItem type="65646" {{ box("scale", 207, 166, 60, 10) }} zValue="2" background="false"
              mapUuid="{{ map_id }}" style="Line Ticks Up" unitType="meters" unitLabel="m"
              numMapUnitsPerScaleBarUnit="1" numSegments="2" numSegmentsLeft="0" segmentSizeMode="1"
              minBarWidth="30" maxBarWidth="60" height="1.5" labelBarSpace="1" boxContentSpace="1">
    <text-style fontFamily="Arial" fontWeight="50" fontSize="8" fontSizeUnit="Point" textColor="48,54,63,255"
                textOpacity="1"/>
  </LayoutItem>
  <LayoutItem type="65640" {{ box("north", 277, 165, 10, 11) }} zValue="2" background="false"
              file=":/images/north_arrows/layout_default_north_arrow.svg" mode="0" resizeMode="0"
              mapUuid="{{ map_id }}" northMode="1" northOffset="0" anchorPoint="4"
              svgFillColor="255,255,255,255" svgBorderColor="48,54,63,255" svgBorderWidth="0.2"/>
  {{ label("caveat", caveat, 179, 13, 7) }}
  {{ label("credit", credit, 193, 7, 7) }}
</Layout>
