# Writes resources/meuse.geojson from the sp package. Run it from the repository's root.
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
