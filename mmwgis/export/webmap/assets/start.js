(function (map, run) {
"use strict";
$scripts
start();
})($map, $content);
