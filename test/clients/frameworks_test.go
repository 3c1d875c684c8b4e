//go:build clients

package clients

import (
	"os"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// documented returns the lines of the YAML block under a heading of the page
// for users, so that the advice itself is what gets tested.
func documented(t *testing.T, heading string) []string {
	t.Helper()
	const path = "../../docs/clients.md"
	page, err := os.ReadFile(path)
	testbed.Check(t, err)
	_, section, _ := strings.Cut(string(page), "\n### "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	_, block, _ := strings.Cut(section, "```yaml\n")
	block, _, found := strings.Cut(block, "\n```")
	if !found {
		t.Fatalf("%s has no YAML block under %q", path, heading)
	}
	return strings.Split(block, "\n")
}

func TestRedisFrameworks(t *testing.T) {
	t.Parallel()
	for _, framework := range []struct{ heading, driver string }{
		{"Celery", "celery_job.py"},
		{"BullMQ", "bullmq_job.js"},
		{"Django with Redis", "django_on_redis.py"},
		{"redis-py pipelines", "redis_py_pipeline.py"},
	} {
		t.Run(framework.heading, func(t *testing.T) {
			t.Parallel()
			redisPool(t, "", documented(t, framework.heading)...).drive(framework.driver)
		})
	}
}

func TestDjangoWithMemcached(t *testing.T) {
	t.Parallel()
	memcachedPool(t, documented(t, "Django with memcached")...).drive("django_on_memcached.py")
}
