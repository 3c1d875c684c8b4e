package admin

import (
	"net/http"

	"nuthatch/internal/explain"
)

// serveWhere explains a key's place. It asks no server, so the key need not exist.
func (s *Server) serveWhere(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	if !query.Has("key") {
		http.Error(w, "give pool=NAME and key=KEY", http.StatusBadRequest)
		return
	}
	for _, table := range s.source.Tables() {
		if label(table.Config.Name) == query.Get("pool") {
			answer := explain.Where(table, unescape(query.Get("key")))
			answer.Pool, answer.Server = label(answer.Pool), label(answer.Server)
			writeJSON(w, answer)
			return
		}
	}
	http.Error(w, "no pool has that name", http.StatusNotFound)
}
