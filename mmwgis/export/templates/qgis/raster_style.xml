{# `ramp` is set for a raster of measures, else `classes`. #}
{% from "qgis/symbols.xml" import options %}
<pipe>
  <provider>
    <resampling enabled="false" zoomedInResamplingMethod="nearestNeighbour"
                zoomedOutResamplingMethod="nearestNeighbour" maxOversampling="2"/>
  </provider>
  {% if ramp %}
  <rasterrenderer type="singlebandpseudocolor" band="1" alphaBand="-1" opacity="1" nodataColor=""
                  classificationMin="{{ ramp.low }}" classificationMax="{{ ramp.high }}">
    <rasterTransparency/>
    <minMaxOrigin><limits>None</limits><extent>WholeRaster</extent></minMaxOrigin>
    <rastershader>
      <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0"
                       minimumValue="{{ ramp.low }}" maximumValue="{{ ramp.high }}">
        <colorramp type="gradient" name="[source]">
          {{ options({
            "color1": ramp.stops[0][1] | rgba, "color2": ramp.stops[-1][1] | rgba,
            "stops": gradient, "discrete": 0, "rampType": "gradient",
          }) }}
        </colorramp>
        {% for value, colour, label in classes %}
        <item value="{{ value }}" color="{{ colour }}" alpha="255" label="{{ label }}"/>
        {% endfor %}
        <rampLegendSettings useContinuousLegend="1" orientation="2" direction="0" prefix=""
                            suffix=" {{ unit }}" minimumLabel="" maximumLabel="">
          <numericFormat id="basic"><Option type="Map"/></numericFormat>
        </rampLegendSettings>
      </colorrampshader>
    </rastershader>
  </rasterrenderer>
  {% else %}
  <rasterrenderer type="paletted" band="1" alphaBand="-1" opacity="1" nodataColor="">
    <rasterTransparency/>
    <colorPalette>
      {% for value, colour, label in classes %}
      <paletteEntry value="{{ value }}" color="{{ colour }}" alpha="255" label="{{ label }}"/>
      {% endfor %}
    </colorPalette>
  </rasterrenderer>
  {% endif %}
  <brightnesscontrast brightness="0" contrast="0" gamma="1"/>
  <huesaturation saturation="0" grayscaleMode="0" colorizeOn="0"/>
  <rasterresampler maxOversampling="2"/>
  <resamplingStage>resamplingFilter</resamplingStage>
</pipe>
