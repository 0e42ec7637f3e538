"""Hosts that share a grant whose refresh token rotates."""

import json
from concurrent.futures import ThreadPoolExecutor

from support.configs import get, rest
from support.oauth import run_oauth
from support.service import document


def test_hosts_that_are_refused_together_refresh_once(stepwell, host):
    with run_oauth() as oauth:
        stepwell.allowed.append(oauth.address)
        hosts = [host().start(), host().start()]
        secret = json.dumps(oauth.consent("first-refresh-token"))
        hosts[0].apply(document("secret", "client", value_literal=secret))
        security = oauth.security(
            tokenClientAuth="basic", tokenRequestBody={"grant_type": "refresh_token"}
        )
        # A discovery runs on the host that is asked, which a run need not.
        resources = {"items": {"discover": get(rawResponse=True)}}
        hosts[0].install(catalogue=rest(oauth, get(), securityConfig=security, resources=resources))

        def ask(asked):
            return asked.get("/v1/connectors/catalogue/resources", resource="items")

        for refreshes in (1, 2, 3):
            oauth.access_tokens.clear()
            with ThreadPoolExecutor(6) as pool:
                list(pool.map(ask, hosts * 3))
            assert (len(oauth.forms), oauth.reuses, oauth.calls) == (refreshes, 0, 6 * refreshes)
