// Stands in for MkDocs's own search, whose worker no browser starts for a page that is opened from the disk.
(function () {
  var box = document.getElementById("mkdocs-search-query");
  var list = document.getElementById("mkdocs-search-results");
  if (!list) return;

  function load(name, then) {
    var script = document.createElement("script");
    script.src = "search/" + name;
    script.onload = then;
    document.head.appendChild(script);
  }

  function add(parent, tag, text) {
    var element = parent.appendChild(document.createElement(tag));
    element.textContent = text;
    return element;
  }

  function start() {
    // A page with headings is listed whole and by section. Its sections lead closer to the answer.
    var sections = searchIndex.docs.filter(function (each) { return each.location.indexOf("#") >= 0; });
    var titles = {};
    searchIndex.docs.forEach(function (each) { titles[each.location] = each.title; });
    var index = lunr(function () {
      this.field("title", { boost: 3 });
      this.field("text");
      sections.forEach(function (each, number) { this.add({ id: number, title: each.title, text: each.text }); }, this);
    });

    function show() {
      // Words are given one by one, since a pasted message has colons and dashes that lunr would take as operators.
      var found = index.query(function (query) {
        lunr.tokenizer(box.value).forEach(function (word) { query.term(lunr.trimmer(word).toString()); });
      });
      list.textContent = "";
      if (box.value.trim() && !found.length) add(list, "p", "Nothing was found.");
      found.slice(0, 30).forEach(function (hit) {
        var section = sections[hit.ref], page = titles[section.location.split("#")[0]];
        var article = add(list, "article", "");
        add(add(article, "h3", ""), "a", page === section.title ? page : page + ": " + section.title).href = section.location;
        add(article, "p", section.text.slice(0, 200) + "…");
      });
    }

    var asked = /[?&]q=([^&]*)/.exec(location.search);
    box.value = asked ? decodeURIComponent(asked[1].replace(/\+/g, " ")) : "";
    box.addEventListener("input", show);
    show();
  }

  load("lunr.js", function () { load("search_index.js", start); });
})();
