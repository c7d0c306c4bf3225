// Starts the page. If anything here fails, the plain table stays in place.

Catalog.load().then((catalog) => {
  const query = new Query(catalog);
  addControls(catalog, query, new Table(catalog, query));
  byId("plain").hidden = true;
  byId("workbench").hidden = false;
});
