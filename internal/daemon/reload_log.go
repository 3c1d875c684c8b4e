package daemon

import (
	"log/slog"
	"reflect"
	"slices"
	"strings"

	"nuthatch/internal/config"
	"nuthatch/internal/explain"
)

// logMoves says what became of each pool in a reload, and of its keys.
func logMoves(log *slog.Logger, before, after *config.Config) {
	successors := matchPools(identify(before.Pools), identify(after.Pools))
	for i, old := range before.Pools {
		if successors[i] < 0 {
			log.Info("pool removed", "pool", old.Name)
			continue
		}
		pool := after.Pools[successors[i]]
		if pool.Name != old.Name {
			log.Info("pool renamed", "pool", pool.Name, "was", old.Name)
		}
		if sameDiscovery(old, pool) && slices.Equal(old.Servers, pool.Servers) && old.RedisDB == pool.RedisDB &&
			reflect.DeepEqual(old.Placement, pool.Placement) {
			continue
		}
		plan := explain.Plan(old, pool)
		attrs := []any{"pool", pool.Name, "share", explain.Percent(plan.Share), "of", plan.Keys, "method", string(plan.Method)}
		if len(plan.Notes) > 0 {
			attrs = append(attrs, "notes", strings.Join(plan.Notes, " "))
		}
		log.Info("keys move", attrs...)
	}
	for i, pool := range after.Pools {
		if !slices.Contains(successors, i) {
			log.Info("pool added", "pool", pool.Name)
		}
	}
}
