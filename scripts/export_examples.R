# Writes the Meuse examples in resources/ from the sp package. Run it from the root.
library(sp)
data(meuse)
features <- with(meuse, sprintf(paste0(
  '{"type":"Feature","properties":{"zinc":%g,"lead":%g,"copper":%g,"cadmium":%g,"organic":%s,',
  '"elevation":%g,"distance":%g,"soil":%d},"geometry":{"type":"Point","coordinates":[%d,%d]}}'),
  zinc, lead, copper, cadmium, ifelse(is.na(om), "null", om), elev, dist, as.integer(soil), x, y))
writeLines(c(
  '{"type":"FeatureCollection","name":"meuse",',
  '"crs":{"type":"name","properties":{"name":"urn:ogc:def:crs:EPSG::28992"}},"features":[',
  paste(features, collapse = ",\n"), "]}"), "resources/meuse.geojson")

data(meuse.area)
ring <- paste(sprintf("[%d,%d]", meuse.area[, 1], meuse.area[, 2]), collapse = ",")
writeLines(c(
  '{"type":"FeatureCollection","name":"floodplain",',
  '"crs":{"type":"name","properties":{"name":"urn:ogc:def:crs:EPSG::28992"}},"features":[',
  paste0('{"type":"Feature","properties":{},"geometry":{"type":"Polygon","coordinates":[[', ring, "]]}}"),
  "]}"), "resources/floodplain.geojson")
