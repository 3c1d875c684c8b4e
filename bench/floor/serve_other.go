//go:build !linux

package main

import "errors"

func serve(string, string, []string) error { return errors.New("both engines need Linux") }
