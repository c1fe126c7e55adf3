// This replaces MkDocs's own search script, whose web worker cannot start under file://.
const searchResults = document.getElementById("mkdocs-search-results");

function loadScript(path) {
  return new Promise((onload, onerror) => {
    const src = `${base_url}/search/${path}`;
    document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
  });
}

function searchResult({ location, title, text }) {
  const [article, heading, link, summary] = ["article", "h3", "a", "p"].map((tag) => document.createElement(tag));
  link.href = `${base_url}/${location}`;
  link.textContent = title;
  summary.textContent = text.slice(0, 200);
  heading.append(link);
  article.append(heading, summary);
  return article;
}

async function startSearch() {
  await Promise.all([loadScript("lunr.js"), loadScript("search_index.js")]);
  const index = lunr(function () {
    this.field("title", { boost: 5 });
    this.field("text");
    searchIndex.docs.forEach((section, id) => this.add({ ...section, id }));
  });
  const input = document.getElementById("mkdocs-search-query");
  input.value = new URLSearchParams(window.location.search).get("q") ?? "";
  input.oninput = () => {
    const found = index.search(input.value.replace(/[^\p{L}\p{N}_.]+/gu, " ").trim() || "-*").slice(0, 50);
    const articles = found.map(({ ref }) => searchResult(searchIndex.docs[ref]));
    searchResults.replaceChildren(...(articles.length ? articles : ["No results found"]));
  };
  input.oninput();
}

if (searchResults) startSearch();
