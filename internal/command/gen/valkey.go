package main

import "nuthatch/internal/command/internal/oracle"

const valkeyVersion = "9.1"

// valkeyRows are the commands that Valkey has and Redis lacks. No server gave
// these rows: they are written by hand from Valkey's command definitions.
// TestTableCoversTheServer checks them when the tests run against Valkey.
var valkeyRows = []oracle.Command{
	{Name: "client|capa", Arity: -3},
	{Name: "client|import-source", Arity: 3},
	{Name: "cluster|cancelslotmigrations", Arity: 2, Flags: []string{"admin"}},
	{Name: "cluster|flushslot", Arity: -3, Flags: []string{"write", "admin"}},
	{Name: "cluster|getslotmigrations", Arity: 2, Flags: []string{"admin"}},
	{Name: "cluster|migrateslots", Arity: -4, Flags: []string{"admin"}},
	{Name: "clusterscan", Arity: -2, Flags: []string{"readonly"}},
	{Name: "commandlog", Arity: -2},
	{Name: "commandlog|get", Arity: 4, Flags: []string{"admin"}},
	{Name: "commandlog|help", Arity: 2},
	{Name: "commandlog|len", Arity: 3, Flags: []string{"admin"}},
	{Name: "commandlog|reset", Arity: 3, Flags: []string{"admin"}},
	{Name: "delifeq", Arity: 3, Flags: []string{"write"}, KeySpecs: []oracle.KeySpec{{
		Begin: oracle.Step{Type: "index", Numbers: map[string]int{"index": 1}},
		Find:  oracle.Step{Type: "range", Numbers: map[string]int{"keystep": 1}},
	}}},
	{Name: "script|show", Arity: 3},
}
