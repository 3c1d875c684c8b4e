package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"

	"nuthatch/internal/config"
	"nuthatch/internal/explain"
	"nuthatch/internal/topology"
)

const whereUsage = "where -c FILE [--pool NAME] [--json] KEY...\n\n" +
	"Says which server owns each key, and why, as if no server were ejected. It connects to nothing\n" +
	"and reads no secret. Put -- before a key that starts with a dash."

func runWhere(args []string, stdout, _ io.Writer) error {
	flags := subcommandFlags(whereUsage, stdout)
	path := flags.StringP("conf-file", "c", "", "read the pools from `FILE`")
	poolName := flags.String("pool", "", "answer for the pool `NAME` only, not for each pool")
	asJSON := flags.Bool("json", false, "print one JSON object a line")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if *path == "" || flags.NArg() == 0 {
		return errors.New("where needs -c FILE and at least one KEY")
	}
	tables, err := loadTables(*path, *poolName)
	if err != nil {
		return err
	}
	for _, key := range flags.Args() {
		for _, table := range tables {
			answer := explain.Where(table, []byte(key))
			answer.Down = "" // nothing was looked up or dialled
			if table.Config.HasSentinels() {
				answer.Address = "" // the file has only a hint
			}
			if *asJSON {
				err = json.NewEncoder(stdout).Encode(answer)
			} else {
				_, err = io.WriteString(stdout, describeAnswer(answer))
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// loadTables returns the table with which a proxy would start each pool, or the named one.
func loadTables(path, poolName string) (tables []*topology.Table, err error) {
	cfg, err := config.LoadLayout(path)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, pool := range cfg.Pools {
		names = append(names, pool.Name)
		if poolName == "" || poolName == pool.Name {
			tables = append(tables, topology.NewPool(pool, slog.New(slog.DiscardHandler)).Table())
		}
	}
	if len(tables) == 0 {
		return nil, fmt.Errorf("%s has no pool %q; want one of %q", path, poolName, names)
	}
	return tables, nil
}

func describeAnswer(a explain.Answer) string {
	place := cmp.Or(serverLabel(a.Server, a.Address), "any server")
	if a.Slot != nil {
		place = fmt.Sprint("slot ", *a.Slot)
	}
	return fmt.Sprintf("\"%s\" in pool %s: %s\n  %s\n", a.Key, explain.Printable(a.Pool), place, strings.Join(a.Why, "\n  "))
}

func serverLabel(name, address string) string {
	if address != "" && address != name {
		name += " (" + address + ")"
	}
	return explain.Printable(name)
}
