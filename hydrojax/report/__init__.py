"""The HTML page of each thing that hydrojax makes, and the pictures and tables on it.

- `page` chooses the page. `calibration`, `fit`, `forecast`, `leads`, `statistics`, `front`, `region`, `comparison` and
  `batch` each put one kind together, and `layout` fills it into the template `page.html`.
- `flows`, `years`, `parameters`, `residuals`, `signatures`, `wavelets` and `outlook` work out what the pictures show.
- `figures` draws plain arrays on a `canvas`. The processes of `painters` can do that, and turn them into `images`.
- `zoom` adds a hydrograph that the browser draws, and `words` has the plain words for short names.
"""
